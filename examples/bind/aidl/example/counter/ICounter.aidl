package example.counter;

import example.counter.ICounterListener;

/** A number that lasts as long as its service. */
interface ICounter {
    /** Adds to the number, tells the listener, and returns the sum. */
    int add(int amount, ICounterListener listener);
}
