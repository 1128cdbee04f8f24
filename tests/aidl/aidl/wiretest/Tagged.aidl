package wiretest;

/** A generic parcelable. */
parcelable Tagged<T, U> {
    int id;
}
