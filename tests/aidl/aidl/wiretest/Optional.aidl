package wiretest;

import wiretest.Color;
import wiretest.Point;
import wiretest.Shape;

/** Every type of plain data that can be null. */
parcelable Optional {
    @nullable String text;
    @nullable Point point;
    @nullable Shape shape;
    @nullable byte[] bytes;
    @nullable int[] numbers;
    @nullable Color[] colors;
    @nullable String[] texts;
    @nullable Point[] points;
    @nullable List<String> textList;
    @nullable List<Point> pointList;
    @nullable byte[2] fixedBytes;
    @nullable String[1][2] grid;
}
