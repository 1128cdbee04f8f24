package wiretest;

/** A parcelable that others can extend. */
parcelable Extensible {
    @VintfStability
    parcelable Stable {
        ParcelableHolder extension;
    }

    ParcelableHolder extension;
    Stable stable;
    int after;
}
