package example.counter;

/** Hears from an ICounter. */
oneway interface ICounterListener {
    void onChanged(int total);
}
