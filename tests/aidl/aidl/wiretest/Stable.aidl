package wiretest;

/** A parcelable whose holder is marked as stable. */
@VintfStability
parcelable Stable {
    ParcelableHolder extension;
}
