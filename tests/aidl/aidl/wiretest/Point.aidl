package wiretest;

/** A parcelable with a default, and with types nested in it. */
@FixedSize
parcelable Point {
    @Backing(type="int")
    enum Axis { X = 1 << 0, Y = 1 << 1, BOTH = X | Y }

    @Backing(type="long")
    enum Scale { SMALL = -1, VAST = 1L << 40 }

    int x;
    int y = 7;
}
