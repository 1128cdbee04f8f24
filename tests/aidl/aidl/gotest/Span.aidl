package gotest;

/** Written by hand, in span.go. */
parcelable Span;
