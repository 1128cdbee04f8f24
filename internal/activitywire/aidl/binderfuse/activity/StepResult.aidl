package binderfuse.activity;

/** How a step of a host ended. */
parcelable StepResult {
    /** Why createService or bindService failed. */
    @nullable String failure;
    /** What bindService publishes. */
    @nullable IBinder service;
    /** Whether unbindService asks for rebindService. */
    boolean rebind;
}
