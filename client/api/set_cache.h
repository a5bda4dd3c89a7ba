/*
 * What the library knows of one data set of one open, so that it can answer calls itself. cache.h
 * has the rules. A zeroed struct knows nothing.
 */
#ifndef CLIENT_API_SET_CACHE_H
#define CLIENT_API_SET_CACHE_H

#include "client/api/entry_table.h"
#include "common/protocol/cursor.h"
#include "common/protocol/message.h"

/* The set's lease, and whether the program reads the set fast enough to want one. */
struct set_lease {
    uint64_t term;         /* of the leader that granted it; 0 if the set is not being tracked */
    uint64_t change_count; /* that leader's, up to which all changes have been reported */
    uint64_t until_us;     /* on this machine's clock */
    uint32_t duration_us;  /* as granted */
    bool is_sole_writer;   /* This open may write to the set, and nobody else can. */
    bool is_used;          /* The set has been read since the lease was granted. */
    uint32_t streak;       /* how many reads have followed each other closely, up to a limit */
    uint64_t read_us;      /* when the last of them was made */
};

/* How far a master has been fetched as a whole. */
struct bulk_fill {
    uint64_t misses;       /* since the last fill began, or was found not to fit */
    uint64_t missed_us;    /* the time that they took, less a share of the time between them */
    uint64_t last_miss_us; /* when the last one was answered */
    uint64_t due_us; /* how much of that time calls for a fill; 0 until the entries are counted */
    struct cursor_entry after; /* where a fill that is under way goes on */
    bool is_running;           /* A fill is under way. */
    bool has_gaps;             /* An entry may have been missed or dropped since that fill began. */
    bool has_run;              /* A fill has ended. Without gaps, the table has every entry. */
};

/* A copy of the row that the program read last, which is what an update replaces. */
struct current_row {
    uint64_t version; /* of the set when it was read; 0 if the row is not known */
    Client__Row row;  /* without its cursor; the entry is owned, and NULL until the first lease */
};

struct set_cache {
    struct set_lease lease;
    /* Rises with every change to the set but the program's own updates that move nothing. */
    uint64_t version;
    struct entry_table table; /* the entries that were read by key or by record number */
    uint32_t order;           /* the chain that the cached entries of a detail describe */
    struct bulk_fill fill;
    struct current_row current;
    size_t ahead_bytes;      /* what its read-ahead has taken from the memory for caching */
    bool is_written;         /* The program's transaction may have changed it. */
    bool has_queued_updates; /* The server has yet to hear of updates through this open. */
};

#endif
