package gotest;

import wiretest.Point;

/** Sends back what it is given, for benchmarks. */
interface ISpeed {
    byte[] bytes(in byte[] value);
    Point[] points(in Point[] value);
}
