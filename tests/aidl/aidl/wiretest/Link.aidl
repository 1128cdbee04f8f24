package wiretest;

/** A recursive parcelable. */
parcelable Link {
    int value;
    @nullable(heap=true) Link next;
}
