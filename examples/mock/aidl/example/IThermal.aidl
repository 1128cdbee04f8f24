package example;

import example.IOverheatListener;

/** A service that exists only on the device. */
interface IThermal {
    int getCelsius(String sensor);
    void setFanPercent(int percent);
    /** Calls the listener at once if a sensor is above its limit already. */
    void watch(IOverheatListener listener);
}
