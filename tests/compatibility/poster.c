/*
 * A batch job on the database of ledger.schema, which libeloq caches and writes behind if both it
 * and the servers can. Until it gets SIGTERM, it raises all balances by 1 in a transaction, prints
 * the new balance, and reads them again by key. It stops at the first result that is wrong.
 * It is built against a release as well as against today's library.
 */
#include <eloqdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    ACCOUNTS = 100 /* Their keys count from 1. */
};

struct account {
    int key;
    int balance;
};

static volatile sig_atomic_t stopping;
static int status[10];

static void poster_on_stop(int signal_number)
{
    stopping = signal_number;
}

static void poster_require(int holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "poster: %s: status %d\n", what, status[0]);
        exit(1);
    }
}

/* Returns the new balance of every account. */
static int poster_post(int base)
{
    poster_require(idb_lock(base, "ACCOUNTS;", 3, status) == S_OK, "lock");
    poster_require(idb_begin("", 1, status) == S_OK, "begin");
    poster_require(idb_close(base, "ACCOUNTS;", 3, status) == S_OK, "rewind");
    struct account account;
    int balance = 0;
    int count = 0;
    while (idb_get(base, "ACCOUNTS;", 2, status, "@", &account, NULL) == S_OK) {
        account.balance++;
        poster_require(count == 0 || account.balance == balance, "the balances differ");
        poster_require(idb_update(base, "ACCOUNTS;", 1, status, "@", &account) == S_OK, "update");
        balance = account.balance;
        count++;
    }
    poster_require(status[0] == S_EOF && count == ACCOUNTS, "serial get");
    poster_require(idb_commit(1, status) == S_OK, "commit");
    poster_require(idb_unlock(base, "", 1, status) == S_OK, "unlock");
    return balance;
}

/* Other jobs raise all balances at once, so no read may show less than the one before. */
static void poster_report(int base, int balance)
{
    for (int i = 0; i < 3 * ACCOUNTS; i++) {
        const int key = i % (ACCOUNTS + 1);
        struct account account = {key, balance};
        int wanted = key == 0 ? S_NOREC : S_OK;
        poster_require(idb_get(base, "ACCOUNTS;", 7, status, "@", &account, &key) == wanted, "get");
        poster_require(account.key == key && account.balance >= balance, "a balance has gone back");
        balance = account.balance;
    }
}

int main(void)
{
    struct sigaction action = {.sa_handler = poster_on_stop, .sa_flags = SA_RESTART};
    sigaction(SIGTERM, &action, NULL);
    int base = idb_open("LEDGER", "", 1, status);
    poster_require(status[0] == S_OK, "open");
    while (!stopping) {
        int balance = poster_post(base);
        printf("%d\n", balance);
        fflush(stdout);
        poster_report(base, balance);
    }
    return idb_exit() != 0;
}
