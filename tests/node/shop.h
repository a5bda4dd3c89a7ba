/*
 * A small database on the scripted replicas, and three programs that have it open. Every entry is a
 * KEY and a VALUE. BINS is a manual master, which starts with the keys 1 to 3 and values of 0.
 * MOVES is an empty detail, whose KEY leads to the automatic master DAYS.
 *
 * Calls return what caller_send does, and leave the call and its reply in the caller.
 */
#ifndef TESTS_NODE_SHOP_H
#define TESTS_NODE_SHOP_H

#include "tests/node/caller.h"

enum shop_set {
    WHOLE_DATABASE = -1,
    BINS,
    DAYS,
    MOVES
};

enum shop_item {
    WHOLE_SET = -1,
    KEY,
    VALUE
};

/* Added to the mode of a write lock that waits. */
enum {
    LOCK_WAITS = 0,
    LOCK_TRIES = 1,
    LOCK_READS = 10
};

/* It is well past a new leader's grace, and well within SessionTimeout. */
enum {
    SHOP_BEYOND_GRACE_MS = 1000
};

struct scope {
    enum shop_set set;
    enum shop_item item;
    Client__Relation relation;
    int32_t value;
};

#define ALL_OF(set) ((struct scope){set, WHOLE_SET, CLIENT__RELATION__EQUAL, 0})
#define ENTRIES(set, item, relation, value)                                                        \
    ((struct scope){set, item, CLIENT__RELATION__##relation, value})
#define BIN(key) ENTRIES(BINS, KEY, EQUAL, key)

/* For a call that must succeed, at once or when it has been replicated. */
#define assert_done(caller, call)                                                                  \
    ((void)(call), assert_int_equal(caller_await_status(caller), S_OK))

struct shop {
    struct scripted_replicas *replicas;
    struct caller a, b, c;
};

/* The format is that of scripted_replicas_create. End it with scripted_replicas_destroy. */
struct shop shop_open(enum record_format format_of_c);

int32_t shop_put(struct caller *caller, enum shop_set set, int32_t key, int32_t value);
int32_t shop_get(struct caller *caller, enum shop_set set, uint32_t record);
/* The value of an entry that must be there, and be given at once. */
int32_t shop_read_value(struct caller *caller, enum shop_set set, uint32_t record);
int32_t shop_update(struct caller *caller, enum shop_set set, uint32_t record, int32_t key,
                    int32_t value);
int32_t shop_delete(struct caller *caller, enum shop_set set, uint32_t record);
Client__Call *shop_make_lock(struct caller *caller, struct scope scope, int32_t manner);
int32_t shop_lock(struct caller *caller, struct scope scope, int32_t manner);
int32_t shop_unlock(struct caller *caller);
/* Each ends one level. */
int32_t shop_commit(struct caller *caller);
int32_t shop_roll_back(struct caller *caller);
/* A serial read of the set's VALUE, for caller_select. */
Client__Select shop_make_select(enum shop_set set);

#endif
