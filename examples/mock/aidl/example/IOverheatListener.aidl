package example;

interface IOverheatListener {
    void onOverheat(String sensor);
}
