/*
 * What all TurboIMAGE intrinsics share. They are built on the public API of libeloq alone, and add
 * only what that lacks: current item lists, the options of an open, and the last calls for
 * DBEXPLAIN. The intrinsics have no handle for this state, so scope.h finds it for the caller.
 *
 * 1. Every intrinsic that uses a database runs between intrinsic_enter and intrinsic_leave, which
 *    hold the lock on that state. Any thread may call.
 * 2. A signal handler may jump out of an intrinsic at any point, so the heap is used only with
 *    signals held (safe_heap.h).
 */
#ifndef CLIENT_IMAGE3K_INTRINSIC_H
#define CLIENT_IMAGE3K_INTRINSIC_H

#include "client/image3k/halfword.h"
#include "client/image3k/layout.h"
#include "client/image3k/safe_heap.h"
#include "client/image3k/status.h"
#include "common/base/host_process.h"
#include "image3k.h"

/* Gives an intrinsic its lower-case name. */
#define INTRINSIC_ALIAS(upper, lower) extern __typeof__(upper)(lower) __attribute__((alias(#upper)))

/* The number by which element 6 of a status array names an intrinsic. */
enum intrinsic_id {
    INTRINSIC_OPEN = 401,
    INTRINSIC_INFO,
    INTRINSIC_CLOSE,
    INTRINSIC_FIND,
    INTRINSIC_GET,
    INTRINSIC_UPDATE,
    INTRINSIC_PUT,
    INTRINSIC_DELETE,
    INTRINSIC_LOCK,
    INTRINSIC_UNLOCK,
    INTRINSIC_CONTROL,
    INTRINSIC_BEGIN,
    INTRINSIC_END,
    INTRINSIC_MEMO,
    INTRINSIC_XBEGIN = 420,
    INTRINSIC_XEND,
    INTRINSIC_XUNDO,
    INTRINSIC_LOGON = 430,
    INTRINSIC_MAINTAIN,
};

enum {
    OPENS_MAX = 128,              /* as in libeloq */
    STATUS_BYTES = 20,            /* a status array has ten halfwords */
    DATABASE_SHOWN_MAX_BYTES = 28 /* how much of a database's name is kept for display */
};

/* The high byte of a base array's id is from 1 to ID_GENERATIONS, and so never a blank. */
enum {
    ID_FIRST = 256,
    ID_GENERATIONS = 31
};

/* An access path, which is TurboIMAGE's word for one open of a database. */
struct access_path {
    int base;                                /* libeloq's id for the open */
    uint16_t id;                             /* what the program's base array starts with */
    int mode;                                /* the mode of DBOPEN */
    char name[DATABASE_SHOWN_MAX_BYTES + 1]; /* for DBINFO and DBEXPLAIN */
    struct idb_properties properties;        /* of the database, when it was opened */
    bool ciupdate;                           /* DBUPDATE may change critical items. */
    bool btree_mode;                         /* DBFIND mode 1 looks for the wildcard. */
    char wildcard;                           /* ends the part of a key that must match */
    struct layout *layouts[MAX_SET_CNT];     /* owned; each is made when first needed */
};

/* What DBEXPLAIN and DBCALL can say about a call. A name is empty if it played no part. */
struct call_summary {
    enum intrinsic_id id;                        /* 0 if there has been no such call */
    int mode;                                    /* the call's mode argument */
    char database[DATABASE_SHOWN_MAX_BYTES + 1]; /* its name */
    char set[NAME_MAX_BYTES + 1];                /* its name, or # and its number */
    char item[NAME_MAX_BYTES + 1];               /* the item that was searched, or that was bad */
    uint8_t status[STATUS_BYTES];                /* the status array as the call left it */
};

/* All that the library keeps between calls. */
struct image3k {
    struct access_path *paths[OPENS_MAX]; /* owned; by libeloq's id modulo OPENS_MAX */
    uint32_t open_count;                  /* of all opens so far, to vary their ids */
    int level;                            /* the depth of the dynamic transaction, or 0 */
    int transaction;                      /* the id of its outermost level */
    struct buffer conditions;        /* scratch space that each DBFIND reuses for its conditions */
    struct buffer pattern;           /* scratch space that each DBFIND reuses for its pattern */
    struct call_summary last;        /* the last call that succeeded */
    struct call_summary last_failed; /* the last call that failed */
};

/* One call of an intrinsic. It lives on the stack. */
struct intrinsic {
    struct scope *scope;         /* the caller's, or NULL if it cannot have one */
    struct image3k *state;       /* NULL in a signal handler that interrupted another intrinsic */
    struct access_path *path;    /* set by intrinsic_choose_path */
    struct layout *layout;       /* set by intrinsic_choose_set */
    uint8_t *status;             /* the program's status array, which may be NULL */
    struct call_summary summary; /* filled in as the arguments are read */
    int native[10];              /* the status array for calls of libeloq */
    bool has_chain_words;        /* Elements 5 to 10 describe the chain, and not the call. */
    struct host_process_guard guard; /* releases the lock if the thread never comes back */
};

/* Begins an intrinsic. Returns S_OK or a status, and intrinsic_leave must follow in either case. */
int intrinsic_enter(struct intrinsic *call, enum intrinsic_id id, const void *mode, void *status);
/* Does what intrinsic_enter does, and then chooses the access path and the data set. */
int intrinsic_enter_set(struct intrinsic *call, enum intrinsic_id id, const void *base,
                        const void *set, const void *mode, void *status);
/* Finds the access path that a program's base array names. Returns a status. */
int intrinsic_choose_path(struct intrinsic *call, const void *base);
/* Returns true if a base array starts with the id of an open in another thread's session. */
bool intrinsic_is_other_threads(const void *base);
/* Finds the data set that a qualifier names in the call's access path. Returns a status. */
int intrinsic_choose_set(struct intrinsic *call, const void *qualifier);
/*
 * Ends an intrinsic, and fills its status array from a native status or one of status.h. Returns 0,
 * which is what every intrinsic returns.
 */
int intrinsic_leave(struct intrinsic *call, int status);

/*
 * Copies the summary of the last successful call, or of the last failed one if the status array
 * shows a failure. Returns true if that call left exactly this array.
 */
bool intrinsic_recall(const void *status, struct call_summary *summary);
/* Returns what a base array is to start with, for a new open with this id of libeloq's. */
uint16_t intrinsic_make_id(struct image3k *state, int base);
/* Frees the access path for one of libeloq's ids, if there is one. */
void intrinsic_free_path(struct image3k *state, int base);
/* Returns the layout of a set, which must exist, and makes it if necessary. Sets count from 1. */
struct layout *intrinsic_get_layout(struct access_path *path, int set);

#endif
