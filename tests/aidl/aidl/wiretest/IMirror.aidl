package wiretest;

import wiretest.Color;
import wiretest.Defaults;
import wiretest.Extensible;
import wiretest.IListener;
import wiretest.Objects;
import wiretest.Optional;
import wiretest.Plain;
import wiretest.Point;
import wiretest.Shape;

/** Sends back what it is given. */
@SensitiveData
interface IMirror {
    /** The code that fail() is called with. */
    const int OUT_OF_PAPER = 12;

    Plain plain(in Plain value);
    Optional optionals(in Optional value);
    Objects objects(in Objects value);
    Extensible extensible(in Extensible value);
    @nullable Shape shape(in @nullable Shape value);

    /**
     * Makes a value and sets nothing in it.
     *
     * @return the server's idea of the defaults.
     */
    Defaults defaults();

    /** Returns the sum of its arguments. */
    double sum(boolean flag, byte tiny, char letter, int number, long big, float ratio, Color color);

    /** Numbers the elements of its first two arguments, and leaves the rest alone. */
    int fill(out int[] numbers, out @nullable byte[] bytes, out Point point, out Point[] points,
            out List<String> texts, out int[2] pair, out Shape shape);

    /** Reverses each array, and swaps the coordinates. */
    void reverse(inout String[] texts, inout Point point, inout long[2] pair, inout @nullable Color[2] colors);

    /** Calls the listener with the name and a serial of 1. */
    oneway void notify(IListener listener, String name);

    /** Fails with a service-specific exception. */
    void fail(int code, String message);
}
