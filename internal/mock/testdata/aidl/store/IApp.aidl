package store;

import android.content.Intent;
import android.os.Bundle;

interface IApp {
    Bundle settings(in Bundle query, in ComponentName caller);
    Intent start(int flags, in Intent intent);
    CharSequence label();
    List legacy();
}
