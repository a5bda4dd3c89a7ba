/*
 * One pass of a recovery: it reads a backup and the logs up to a goal, and checks or applies what
 * it reads. The invariants that pass.c cites are those of recovery.h.
 */
#ifndef CTL_OFFLINE_PASS_H
#define CTL_OFFLINE_PASS_H

#include "ctl/offline/recovery.h"
#include "ctl/offline/timeline.h"
#include "storage/image/types/batch.h"

/* Where recovery stops. Whichever limit comes first applies. */
struct goal {
    uint64_t index;                  /* the last entry to take, or UINT64_MAX */
    struct timestamp_span time;      /* the last time to take, as it was given */
    struct timeline_reading reading; /* the same, as elapsed time */
};

/* One reading of the backup and the logs, from their start to the goal. */
struct pass {
    struct goal goal;
    struct replay *replay; /* where records are applied, or NULL if the pass only checks */
    struct batch_reader reader;
    struct timeline timeline;
    /* These two describe the last entry taken. */
    uint64_t index;
    uint64_t term;
    /* These three describe the last record taken. */
    uint64_t lsn;
    uint64_t record_term; /* 0 if it is not known */
    uint64_t time_us;

    bool reached_goal;
    bool began_too_late; /* The starting point is already past the goal. */
    bool stopped_within; /* Only some of the last entry's records were taken, or none. */
    /*
     * The timestamp of the first record after the goal, if it comes from a new leader whose clock
     * could not be compared with the one before. Otherwise it is 0.
     */
    uint64_t uncompared_us;
    uint64_t backup_us; /* when the backup was made, or 0 once a later entry has been taken */
};

/* Returns a goal without limits, which takes everything to the end of the logs. */
struct goal pass_make_open_goal(void);
/* Frees what a pass owns. */
void pass_free(struct pass *pass);
/*
 * Takes entries until the goal or the end of the logs. `archive_reader` is NULL if there are no
 * logs.
 */
bool pass_apply_log(struct pass *pass, struct archive_reader *archive_reader, struct error *error);
/* Starts a pass at a checkpoint. It fails if the checkpoint is already past the goal. */
bool pass_start(struct pass *pass, uint64_t index, uint64_t time_us, struct error *error);
/* Runs a pass from the plan's backup, or else from the volumes' checkpoint, through the logs. */
bool pass_run(const struct recovery_plan *plan, const struct replay *replay,
              struct archive_reader *archive_reader, struct pass *pass, struct error *error);

#endif
