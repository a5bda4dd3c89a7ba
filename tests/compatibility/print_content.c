/*
 * usage: print_content DATABASE
 * Prints all that a program can see of the entries: their bytes and record numbers, each master
 * entry as its key finds it, each chain in both directions, and the order of each index.
 * It is built against a release as well as against today's library.
 */
#include <eloqdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    STATUS_RECORD = 3,
    STATUS_COUNT = 5
};

static int base;
static int status[10];

static void content_require(int wanted, const char *what)
{
    if (status[0] != wanted) {
        fprintf(stderr, "print_content: %s: status %d\n", what, status[0]);
        exit(1);
    }
}

static union info content_ask(int subject, int mode)
{
    union info info;
    idb_info(base, &subject, mode, status, &info);
    content_require(S_OK, "info");
    return info;
}

static void content_print_bytes(const unsigned char *bytes, int count)
{
    for (int i = 0; i < count; i++) {
        if (bytes[i] >= ' ' && bytes[i] <= '~' && bytes[i] != '\\') {
            putchar(bytes[i]);
        } else {
            printf("\\%02x", bytes[i]);
        }
    }
    puts("|");
}

static void content_print_order(int set, int mode, int end)
{
    char entry[MAX_REC_LEN];
    while (idb_get(base, &set, mode, status, "@", entry, NULL) == S_OK) {
        printf(" %d", status[STATUS_RECORD]);
    }
    content_require(end, "read in order");
}

static int content_find_offset(int set, int item)
{
    struct idb_number_list items = content_ask(set, 104).list;
    int offset = 0;
    for (int i = 0; i < items.count && abs(items.number[i]) != item; i++) {
        struct idb_item_info before = content_ask(abs(items.number[i]), 102).item;
        offset += before.size * before.count;
    }
    return offset;
}

static void content_print_chains(int master, const unsigned char *key)
{
    struct idb_path_list paths = content_ask(master, 301).paths;
    for (int i = 0; i < paths.count; i++) {
        int detail = paths.path[i].set;
        idb_find(base, &detail, 1, status, &paths.path[i].item, key);
        content_require(S_OK, "find a chain");
        printf("    chain of %d in set %d:", status[STATUS_COUNT], detail);
        content_print_order(detail, 5, S_ENDCHAIN);
        printf("; backwards:");
        idb_find(base, &detail, 1, status, &paths.path[i].item, key);
        content_print_order(detail, 6, S_ENDCHAIN);
        putchar('\n');
    }
}

static void content_print_key(int master, const unsigned char *entry)
{
    const unsigned char *key =
        entry + content_find_offset(master, content_ask(master, 302).info_302.item);
    char found[MAX_REC_LEN];
    idb_get(base, &master, 7, status, "@", found, key);
    content_require(S_OK, "read by key");
    printf("    its key finds %d\n", status[STATUS_RECORD]);
    content_print_chains(master, key);
}

static void content_print_indexes(int set)
{
    struct idb_number_list indexes = content_ask(set, 504).list;
    for (int i = 0; i < indexes.count; i++) {
        int index = indexes.number[i];
        int no_bytes = 0;
        printf("  index %.16s", content_ask(index, 502).iitem.name);
        if (idb_find(base, &set, 2, status, &index, &no_bytes) != S_NOREC) {
            content_require(S_OK, "find in an index");
        }
        content_print_order(set, 15, S_EOF);
        putchar('\n');
    }
}

static void content_print_set(int set)
{
    struct idb_set_info about = content_ask(set, 202).set;
    printf("set %d, %.16s %c: %d entries, up to record %d\n", set, about.name, about.type,
           about.entries, about.capacity);
    for (int record = 1; record <= about.capacity; record++) {
        unsigned char entry[MAX_REC_LEN];
        if (idb_get(base, &set, 4, status, "@", entry, &record) == S_NOREC) {
            printf("  %d is free\n", record);
            continue;
        }
        content_require(S_OK, "read by number");
        printf("  %d |", record);
        content_print_bytes(entry, about.rec_len);
        if (about.type != 'D') {
            content_print_key(set, entry);
        }
    }
    content_print_indexes(set);
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: print_content DATABASE\n", stderr);
        return 2;
    }
    base = idb_open(argv[1], "", 9, status);
    content_require(S_OK, "open");
    struct idb_number_list sets = content_ask(0, 203).list;
    for (int i = 0; i < sets.count; i++) {
        content_print_set(abs(sets.number[i]));
    }
    return idb_exit() != 0;
}
