package wiretest;

import wiretest.Color;
import wiretest.Link;
import wiretest.Point;
import wiretest.Shape;
import wiretest.Tagged;

/** Every type that is plain data. */
parcelable Plain {
    const int ROWS = 2;

    boolean flag;
    byte tiny;
    char letter;
    int number;
    long big;
    float ratio;
    double precise;
    String text;
    @utf8InCpp String narrow;
    Color color;
    Point.Axis axis;
    Point.Scale scale;
    Point point;
    Shape shape;
    Link link;
    Tagged<int, Point> tagged;

    boolean[] flags;
    byte[] bytes;
    char[] letters;
    int[] numbers;
    long[] bigs;
    float[] ratios;
    double[] precises;
    String[] texts;
    Color[] colors;
    Point.Axis[] axes;
    Point.Scale[] scales;
    Point[] points;
    Shape[] shapes;
    Shape.Tag[] tags;
    List<String> textList;
    List<Point> pointList;

    byte[3] fixedBytes;
    Color[3] fixedColors;
    boolean[2] fixedFlags;
    char[2] fixedLetters;
    int[ROWS][ROWS + 1] grid;
    byte[2][1] byteGrid;
    String[2] fixedTexts;
    Point[2] fixedPoints;
}
