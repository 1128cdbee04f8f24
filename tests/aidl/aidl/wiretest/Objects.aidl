package wiretest;

import wiretest.IListener;

/** Every type that carries a binder or a descriptor. */
parcelable Objects {
    IBinder token;
    @nullable IBinder noToken;
    IListener listener;
    @nullable IListener noListener;
    IBinder[] tokens;
    List<IListener> listeners;
    @nullable IListener[] someListeners;
    IBinder[1] fixedTokens;
    FileDescriptor bare;
    ParcelFileDescriptor file;
    @nullable ParcelFileDescriptor noFile;
    ParcelFileDescriptor[] files;
    @nullable List<ParcelFileDescriptor> someFiles;
}
