package binderfuse.activity;

import binderfuse.activity.Intent;

/**
 * A process that hosts services. It answers each step with finishStep, and is
 * given no other step for that component until it has.
 */
oneway interface IServiceHost {
    void createService(long step, String component);
    void bindService(long step, String component, in Intent intent);
    void unbindService(long step, String component, in Intent intent);
    void rebindService(long step, String component, in Intent intent);
    void destroyService(long step, String component);

    /** Asks a host that has no services left to end. */
    void exit();
}
