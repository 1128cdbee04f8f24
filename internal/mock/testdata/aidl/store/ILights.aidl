package store;

@VintfStability
interface ILights {
    void set(int level);
}
