package example.bank;

/** A branch of a bank, with one account. */
interface IBranch {
    /** Moves money to another branch, and returns what is left here. */
    long transfer(IBranch to, long amount);

    /** Adds money to the account. */
    void deposit(long amount);
}
