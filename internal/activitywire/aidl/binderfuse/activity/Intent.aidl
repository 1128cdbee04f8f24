package binderfuse.activity;

/** What a client asks for. An empty string is an absent one. */
parcelable Intent {
    String component;
    String packageName;
    String action;
    String data;
    String type;
    String[] categories;
    Map<String, String> extras;
    ParcelableHolder payload;
}
