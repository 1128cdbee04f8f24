package apptest;

import android.app.NotInTheSdk;
import com.example.NeverUsed;

/** AIDL as an app writes it: the SDK's types need no import. */
interface IShop {
    parcelable Order {
        int count;
        @nullable PendingIntent whenDone;
        List<Uri> pictures;
    }

    Bundle bundle(in Bundle value);
    void launch(in Intent intent);
    PersistableBundle persistable(in PersistableBundle value);
    ComponentName component(in ComponentName value);
    CharSequence text(CharSequence value);
    Map settings(in NotInTheSdk key);
    int details(in Bundle extras, int count, out Bundle more);
    Order order(in Order value);
}
