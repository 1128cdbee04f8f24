package wiretest;

import wiretest.Color;
import wiretest.Point;
import wiretest.Shape;

/** Defaults, and constant expressions whose value depends on their type. */
parcelable Defaults {
    const String GREETING = "hello" + ", world";
    const int MASK = 0xf0 | 1 << 2;

    boolean flag = 3 > 2 && !false;
    byte tiny = 0xffu8;
    char letter = 'q';
    int mask = ~MASK ^ -7 / 2 % 2;
    int signBit = 1 << 31;
    long widened = 0xffffffff;
    long big = 0xffffffffL + 1_000;
    float ratio = -2.5f;
    double precise = 1.25e2;
    String text = GREETING;
    @nullable String maybe = "set";
    Color color = Color.BLUE;
    Point.Axis axis = Point.Axis.BOTH;
    byte[] bytes = {1, -1};
    Color[] colors = {Color.INFRARED, Color.GREEN};
    String[] texts = {"a", ""};
    int[2][2] grid = {{1, 2}, {3, 4}};
    @nullable int[2] pair = {5, 6};
    Point point;
    Point[2] points;
    Shape shape;
}
