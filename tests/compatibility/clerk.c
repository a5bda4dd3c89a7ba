/*
 * Writes to the database of depot.schema for the scripts. It carries out one command for each
 * line of its input, prints the line when that is done, and stops at the first call that fails.
 * It is built against a release, so it uses only the public header.
 */
#include <eloqdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct move {
    int part;
    char bin[4];
    int day;
    int amount;
};

struct part_lock {
    int total_bytes;
    int bytes;
    char set[16];
    char item[16];
    char comparison[2];
    char value[6];
};

static const char *clerk_take_word(void)
{
    const char *word = strtok(NULL, " \n");
    return word ? word : "";
}

static int clerk_take_number(void)
{
    return (int)strtol(clerk_take_word(), NULL, 10);
}

static struct move clerk_take_move(void)
{
    struct move move = {.part = clerk_take_number()};
    char bin[sizeof move.bin + 1];
    snprintf(bin, sizeof bin, "%-4.4s", clerk_take_word());
    memcpy(move.bin, bin, sizeof move.bin);
    move.day = clerk_take_number();
    move.amount = clerk_take_number();
    return move;
}

static int clerk_go_to_record(int base, const char *set, int *status)
{
    char entry[MAX_REC_LEN];
    int record = clerk_take_number();
    return idb_get(base, set, 4, status, "@", entry, &record);
}

/* The words are the mode, the set, and for entries a comparison and a part's number. */
static int clerk_lock(int base, int *status)
{
    int mode = clerk_take_number();
    const char *set = clerk_take_word();
    if (mode % 10 < 5) {
        return idb_lock(base, set, mode, status);
    }
    struct part_lock lock = {.total_bytes = sizeof lock - sizeof(int),
                             .bytes = sizeof lock - sizeof(int),
                             .item = "PART;"};
    char comparison[sizeof lock.comparison + 1];
    snprintf(lock.set, sizeof lock.set, "%s;", set);
    snprintf(comparison, sizeof comparison, "%-2.2s", clerk_take_word());
    memcpy(lock.comparison, comparison, sizeof lock.comparison);
    int part = clerk_take_number();
    memcpy(lock.value, &part, sizeof part);
    return idb_lock(base, &lock, mode, status);
}

static void clerk_carry_out(int base, const char *command, int *status)
{
    if (strcmp(command, "put") == 0) {
        struct move move = clerk_take_move();
        idb_put(base, "MOVES;", 1, status, "@", &move);
    } else if (strcmp(command, "update") == 0) {
        if (clerk_go_to_record(base, "MOVES;", status) == S_OK) {
            struct move move = clerk_take_move();
            idb_update(base, "MOVES;", 2, status, "@", &move);
        }
    } else if (strcmp(command, "delete") == 0) {
        const char *set = clerk_take_word();
        if (clerk_go_to_record(base, set, status) == S_OK) {
            idb_delete(base, set, 1, status);
        }
    } else if (strcmp(command, "lock") == 0) {
        clerk_lock(base, status);
    } else if (strcmp(command, "unlock") == 0) {
        idb_unlock(base, "", 1, status);
    } else if (strcmp(command, "begin") == 0) {
        idb_begin(clerk_take_word(), 1, status);
    } else if (strcmp(command, "commit") == 0) {
        idb_commit(1, status);
    } else if (strcmp(command, "rollback") == 0) {
        idb_rollback(0, 1, status);
    } else if (strcmp(command, "memo") == 0) {
        const char *text = clerk_take_word();
        idb_memo(base, IDB_MEMO_NOTE, status, text, (int)strlen(text));
    } else {
        status[0] = S_BAD_MODE;
    }
}

int main(void)
{
    int status[10];
    int base = idb_open("DEPOT", "", 1, status);
    char line[200] = "open\n";
    while (status[0] == S_OK && fgets(line, sizeof line, stdin)) {
        char words[sizeof line];
        memcpy(words, line, sizeof line);
        const char *command = strtok(words, " \n");
        clerk_carry_out(base, command ? command : "", status);
        if (status[0] == S_OK) {
            fputs(line, stdout);
            fflush(stdout);
        }
    }
    if (status[0] != S_OK) {
        fprintf(stderr, "clerk: status %d for %s", status[0], line);
        return 1;
    }
    return idb_exit() != 0;
}
