package wiretest;

/** Backed by byte, so packed in arrays. */
enum Color {
    RED,
    GREEN = 5,
    /** One more than {@link #GREEN}. */
    BLUE,
    INFRARED = -1,
}
