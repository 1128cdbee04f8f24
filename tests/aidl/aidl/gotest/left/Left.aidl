package gotest.left;

import gotest.right.Right;

/** One half of an import cycle. */
parcelable Left {
    Right right;
}
