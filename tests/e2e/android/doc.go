// Package android tests `binderfuse run --android` and `--root`: with a C client
// and a small tree of our own, and with a real tree if BINDERFUSE_ANDROID_TREE names one.
package android
