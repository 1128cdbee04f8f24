package binderfuse.activity;

import binderfuse.activity.IServiceConnection;
import binderfuse.activity.IServiceHost;
import binderfuse.activity.Intent;
import binderfuse.activity.StepResult;

/** The activity manager. No call to it may carry a descriptor. */
interface IActivityManager {
    /** The manager's name in the service manager. */
    const String SERVICE_NAME = "activity";
    /** The environment variable in which a host finds its token. */
    const String TOKEN_VARIABLE = "BINDER_HOST_TOKEN";
    /** Starts the service if need be, and keeps it running. */
    const int BIND_AUTO_CREATE = 1;
    /** The service-specific error for an intent that matches no service. */
    const int ERROR_NOT_FOUND = 1;

    /** Returns the component that the intent resolved to. A connection serves one binding. */
    String bindService(in Intent intent, IServiceConnection connection, int flags);

    /** Does nothing if the connection is not bound. */
    void unbindService(IServiceConnection connection);

    /** Offers the process that the manager started. A token works once. */
    void attachHost(String token, IServiceHost host);

    /** Answers a step that the host was given. */
    void finishStep(IServiceHost host, long step, in StepResult result);
}
