package binderfuse.activity;

/** A client's end of one binding. */
oneway interface IServiceConnection {
    /** The service is null if it declined the intent. */
    void connected(@nullable IBinder service);

    /** Follows a connected whose service, null or not, is gone. */
    void disconnected();

    /** Is the last call. The manager has forgotten the connection. */
    void died(String cause);
}
