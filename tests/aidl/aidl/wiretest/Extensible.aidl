package wiretest;

import wiretest.Stable;

/** A parcelable that others can extend. */
parcelable Extensible {
    ParcelableHolder extension;
    Stable stable;
    int after;
}
