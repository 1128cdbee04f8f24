package store;

// The frozen file in ../../version1 depends on this one, so only add to it.
interface IStore {
    enum Color { RED, GREEN = 5 }

    parcelable Item {
        String name;
        int count = 1;
        Color color = Color.RED;
        byte[] tag;
        float weight;
    }

    parcelable Order {
        int id;
        IWatcher[] watchers;
    }

    interface IWatcher {
        oneway void changed(String name, int count);
        boolean approve(in Item item);
    }

    interface ISession {
        long id();
        oneway void close();
    }

    int count(String name);
    Item find(in Item like);
    int fill(out int[] numbers, inout String[] names, out Item item);
    ISession open(String user);
    ParcelFileDescriptor read(String name);
    void watch(IWatcher watcher);
    void order(in Order order);
    oneway void note(String text);
    IBinder token(IBinder given);
    String text(String given);
}
