package gotest;

/** A generic parcelable that sends its parameter, which C++ cannot. */
parcelable Box<T> {
    T one;
    T[] many;
    T[2] pair;
    @nullable List<T> maybe;
}
