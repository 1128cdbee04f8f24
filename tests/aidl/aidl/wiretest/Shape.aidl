package wiretest;

import wiretest.Point;

/** A union. */
union Shape {
    int sides = 3;
    String label;
    Point centre;
    long[] lengths;
    @nullable Point maybe;
}
