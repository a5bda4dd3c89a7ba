/*
 * libeloq: the native database API of Eloquorum. Link with -leloq. docs/api.md is the reference.
 *
 * Data sets and items are given by a pointer to their number (an int), or by a name that ends with
 * a blank, a semicolon or NUL unless it has 16 characters. Entries have no padding between items.
 * The library keeps no pointer that it is given.
 *
 * By default a process has one session with each cluster. Any thread may call; calls take turns.
 * idb_set_session_scope gives each thread its own. The child of a fork starts with nothing open.
 */
#ifndef ELOQDB_H
#define ELOQDB_H

#include "eloqdb_status.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The limits of a schema. MAX_REC_LEN is the size of the largest entry, in bytes. */
#define MAX_ITEM_CNT 2048
#define MAX_IITEM_CNT 2048
#define MAX_SET_CNT 500
#define MAX_PATH_CNT 64
#define MAX_SEG_CNT 8
#define MAX_REC_LEN 5120
#define IDB_INDEXES_MAX 64 /* of one data set */

/* The numbers of the calls. Where status element 5 names a call, this is in its low 12 bits. */
#define DB_OPEN 401
#define DB_INFO 402
#define DB_CLOSE 403
#define DB_FIND 404
#define DB_GET 405
#define DB_UPDATE 406
#define DB_PUT 407
#define DB_DELETE 408
#define DB_LOCK 409
#define DB_UNLOCK 410
#define DB_MEMO 414
#define DB_MAINTAIN 415
#define DB_BEGIN 421
#define DB_ROLLBACK 422
#define DB_COMMIT 423

/*
 * The argument of idb_find modes 6 and 7 is an int with the number of conditions, all of which must
 * hold. Each is an int with one of these, an int with a length, and a value padded to 4 bytes.
 */
#define IDB_EQUAL 0
#define IDB_BELOW 1
#define IDB_AT_MOST 2
#define IDB_ABOVE 3
#define IDB_AT_LEAST 4
#define IDB_MATCHING 5

/* Added to the size of a list of lock descriptors, this raises its limit to 16384 bytes. */
#define IDB_LONG_LOCK_LIST 0x40000000

/* The base argument of idb_memo that means any open database, and the kinds of memo. */
#define IDB_ANY_BASE (-1)
#define IDB_MEMO_NOTE 1
#define IDB_MEMO_BEGIN 2
#define IDB_MEMO_END 3
#define IDB_MEMO_TRANSACTION 4

/* The scopes of a session, which say who shares a logon, opens, locks and a transaction. */
#define IDB_SCOPE_PROCESS 1
#define IDB_SCOPE_THREAD 2

/* With IDB_SCOPE_THREAD, the ids of all threads' open databases differ, and are below this. */
#define IDB_THREAD_IDS_MAX 7936

/* Modes of idb_info that are Eloquorum's own. None of them asks the server. */
#define IDB_INFO_PROPERTIES 9001    /* of the database, as they were when it was opened */
#define IDB_INFO_COUNTS 9002        /* of all that the schema defines, whatever the user may read */
#define IDB_INFO_DECLARED_TYPE 9101 /* of an item: the schema's letter, as an int */
#define IDB_INFO_ANY_ITEM 9102      /* as 102, for any item that the user may lock */
#define IDB_INFO_SET_STATE 9201
#define IDB_INFO_ANY_SET 9202   /* as 202 without its counts, for any set that the user may lock */
#define IDB_INFO_ALL_PATHS 9301 /* as 303, but with -1 for a set that the user may not read */
#define IDB_INFO_INDEXES 9504   /* of a set: as 504, with what each index's keys are like */

/* The values of the property ciupdate, which says whether critical items may be updated. */
#define IDB_CIUPDATE_DISALLOWED 0
#define IDB_CIUPDATE_ALLOWED 1
#define IDB_CIUPDATE_ON 2

/* The answer of idb_info mode IDB_INFO_PROPERTIES. */
struct idb_properties {
    int user; /* its id: 1 for dba, 2 for public */
    int language;
    int ciupdate;
    int btree_mode;
    int wildcard;
    int subsystem;
};

/* The answer of idb_info mode IDB_INFO_COUNTS. */
struct idb_counts {
    int sets;
    int items;
    int index_items;
};

/* The answer of idb_info mode IDB_INFO_SET_STATE. */
struct idb_set_state {
    int key_indexed;  /* declared /INDEXED */
    int chain_length; /* of the current chain, as of the last call on the set */
};

/* The answer of idb_info mode 102. */
struct idb_item_info {
    char name[16]; /* padded with blanks */
    char type;
    char blanks[3];
    int size; /* bytes of one element */
    int count;
};

/* The answer of idb_info mode 202. */
struct idb_set_info {
    char name[16];
    char type; /* M, A or D */
    char blanks[3];
    int rec_len; /* bytes */
    char blanks2[4];
    int entries;
    int capacity; /* the highest record number used */
};

/* The answer of idb_info modes 301 and 303. */
struct idb_path_list {
    int count;
    struct {
        int set;
        int item;
        int sort_item; /* mode 303 only */
    } path[MAX_PATH_CNT];
};

/* The answer of idb_info mode 502. */
struct idb_index_info {
    char name[16];
    int seg_cnt;
    struct {
        int item;
        int length;
    } seg[MAX_SEG_CNT];
};

/* The answer of idb_info mode IDB_INFO_INDEXES. */
struct idb_index_list {
    int count;
    struct {
        int index_item;
        int collated;    /* Its text is in the order of a collating sequence. */
        int skips_empty; /* declared (EMPTY) */
        int offset;      /* how many bytes of its item come before the first segment */
    } index[IDB_INDEXES_MAX];
};

/* The answer of the modes of idb_info that list items, data sets or index items. */
struct idb_number_list {
    int count;
    int number[MAX_ITEM_CNT];
};

/* Large enough for every mode of idb_info. */
union info {
    int number;
    struct idb_counts counts;
    struct idb_item_info item, info_102;
    struct idb_set_info set, info_202;
    struct idb_number_list list, info_103, info_104, info_203, info_204, info_503, info_504,
        info_505;
    struct idb_path_list paths, info_301, info_303;
    struct {
        int item;
        int set;
    } info_302;
    struct idb_index_info iitem, info_502;
    struct idb_properties properties;
    struct idb_set_state state;
    struct idb_index_list indexes;
};

/*
 * These four return 0, or -1 on failure.
 *
 * idb_init does nothing, and ignores its arguments.
 */
int idb_init(int max_db, int max_path, int max_buf, int max_open);
/* Closes the caller's databases and ends its sessions, which rolls back any transaction. */
int idb_exit(void);
/* Writes the text for a status array into the buffer, with a NUL after it. */
int idb_error(const int *status, char *buffer /* 80 bytes */, int *length /* or NULL */);
/* Sets the user for later opens. The server checks the password only then. */
int idb_logon(const char *user, const void *password);

/*
 * Opens a database, and returns its id, which is not negative, or else a negative status. The
 * password is ignored; use idb_logon.
 */
int idb_open(const char *base, const void *password, int mode, int *status);

/*
 * The remaining functions return element 0 of the status array, which has 10 elements.
 *
 * idb_close closes the database in mode 1, and rewinds a data set in mode 3.
 */
int idb_close(int base, const void *set, int mode, int *status);
/* Describes the database, or the item, data set or index item that the qualifier names. */
int idb_info(int base, const void *qualifier, int mode, int *status, void *buffer);
/* Positions a data set on a chain or an index, for the gets that follow. */
int idb_find(int base, const void *set, int mode, int *status, const void *item,
             const void *argument);
/* Reads an entry into the buffer. The list must be "@". */
int idb_get(int base, const void *set, int mode, int *status, const void *list, void *buffer,
            const void *argument);
/* Adds an entry. The list must be "@". */
int idb_put(int base, const void *set, int mode, int *status, const void *list, const void *buffer);
/* Replaces the current entry. The list must be "@". */
int idb_update(int base, const void *set, int mode, int *status, const void *list,
               const void *buffer);
/* Deletes the current entry. */
int idb_delete(int base, const void *set, int mode, int *status);
/* Locks the database, a data set, or the entries that a list of descriptors covers. */
int idb_lock(int base, const void *qualifier, int mode, int *status);
/* Releases locks. Within a transaction, the server keeps them until that ends. */
int idb_unlock(int base, const void *qualifier, int mode, int *status);
/* Begins a transaction, or a nested one, and puts its id in status element 1. */
int idb_begin(const char *comment, int mode, int *status);
/* Commits the innermost transaction in mode 1, and all levels in mode 2. */
int idb_commit(int mode, int *status);
/*
 * Rolls back the innermost transaction in mode 1, back to and including `id` in mode 2, and all
 * levels in mode 3.
 */
int idb_rollback(int id, int mode, int *status);

/* The following functions are Eloquorum's own. */

/*
 * Updates only the listed items of the current entry. `items` is a count followed by item numbers,
 * and `buffer` is a whole entry.
 */
int idb_update_items(int base, const void *set, int mode, int *status, const int *items,
                     const void *buffer);
/* Mode 1 creates the data sets of a database, 2 erases them, and 4 purges the database. */
int idb_maintain(const char *base, int mode, int *status);
/* Writes up to 512 bytes of text to the forward log. */
int idb_memo(int base, int kind, int *status, const void *text, int length);
/*
 * Chooses the scope of the program's sessions, whatever EQ_DBSESSION says. It must be the program's
 * first call. Returns 0, or -1 if there is no such scope or another is already in force.
 */
int idb_set_session_scope(int scope);
/* Returns the scope, which cannot be changed afterwards, or -1 if EQ_DBSESSION is not valid. */
int idb_get_session_scope(void);

#ifdef __cplusplus
}
#endif

#endif
