package store;

@SensitiveData
interface IVault {
    String unlock(String password);
}
