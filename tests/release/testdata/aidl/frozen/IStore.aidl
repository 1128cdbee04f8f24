package frozen;

/** Uses everything for which the released compiler writes a call. */
@SensitiveData
interface IStore {
    @Backing(type="byte") enum Small { LOW = -1, HIGH }
    @Backing(type="long") enum Large { VAST = 1L << 40 }

    union Choice { int number = 3; String text; }

    parcelable Box<T> { T one; T[] many; T[2] pair; @nullable List<T> maybe; }

    parcelable Data {
        boolean flag; byte tiny; char letter; int number = 7; long big; float ratio; double precise;
        String text; @nullable String noText; Small small; Large large;
        Choice choice; @nullable Choice noChoice; Box<int> box;
        byte[] bytes; @nullable byte[] noBytes; byte[2] fixedBytes;
        Small[] smalls; @nullable Small[] noSmalls; Small[2] fixedSmalls;
        List<String> texts; @nullable int[] noNumbers; int[2] fixedNumbers; @nullable int[1] noFixed;
        Choice[] choices; Map<String, int[]> map; @nullable Map<String, String> noMap;
    }

    parcelable Objects {
        IBinder token; @nullable IBinder noToken; IListener listener; @nullable IListener noListener;
        FileDescriptor bare; ParcelFileDescriptor file; @nullable ParcelFileDescriptor noFile;
        ParcelableHolder holder;
    }

    @VintfStability
    oneway interface IListener { void onEvent(String name); }

    Data echo(in Data data);
    Objects pass(in Objects objects);
    void fill(out int[] numbers, out @nullable byte[] bytes, inout Choice choice);
    void unimplemented();
}
