package gotest;

import gotest.left.Left;

/** What C++ has no counterpart of. */
interface IExtras {
    enum Mood { GLUM = -1, GLAD }

    parcelable Boxes {
        Box<byte> bytes;
        Box<Mood> moods;
        Box<long> longs;
        Box<String> texts;
        Box<Span> spans;
    }

    Map<String, int[]> index(in Map<String, String> words, out Map<String, Span> spans);
    Left cross(in Left left);
    ParcelFileDescriptor open(String path);
}
