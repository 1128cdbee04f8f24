package gotest.right;

import gotest.left.Left;

/** The other half. */
union Right {
    int depth = 1;
    @nullable Left left;
}
