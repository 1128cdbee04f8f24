package wiretest;

/** A callback. */
@VintfStability
@Descriptor(value="wiretest.renamed.IListener")
oneway interface IListener {
    void onEvent(String name, int serial) = 41;
}
