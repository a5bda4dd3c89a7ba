/*
 * What the server had when the dialogs fetched it, and what the user wants instead. Nothing here
 * changes the server. A draft owns everything that it points to.
 *
 * 1. Users and groups are only ever added, so their positions last. A dropped one is marked.
 * 2. The structure is the catalog's after all steps, read by the parser that reads scripts. A step
 *    that fails leaves no trace.
 * 3. Every set has an origin of its own, also a new one. So rights follow a set that is renamed or
 *    moved.
 * 4. In the privileges on a set, WRITE always comes with READ.
 */
#ifndef CTL_DBUTIL_DIALOGS_DRAFT_H
#define CTL_DBUTIL_DIALOGS_DRAFT_H

#include "ctl/dbutil/catalog.h"
#include "ctl/dbutil/structure.h"

/* What users and groups have in common. */
struct draft_holder {
    char name[ACCESS_NAME_MAX_BYTES + 1];
    uint32_t privileges;
    uint32_t old_privileges;
    bool is_new;
    bool is_dropped;
};

struct draft_user {
    struct draft_holder holder;
    char *password; /* the new one, "" for none, or NULL if it stays */
};

/* The bits of a group's byte for a user. */
enum draft_membership {
    DRAFT_IS_MEMBER = 1 << 0,
    DRAFT_WAS_MEMBER = 1 << 1
};

struct draft_group {
    struct draft_holder holder;
    struct buffer members; /* a byte for each user; those beyond its end are 0 */
    struct bytes old_sets; /* a byte for each of the catalog's sets; borrowed from it */
    struct draft_right {
        uint32_t origin; /* of the set */
        uint32_t privileges;
    } * rights; /* for the sets on which the user has chosen them */
    size_t right_count;
};

/* A zeroed draft is empty. */
struct draft {
    struct catalog catalog;
    struct draft_user *users;
    size_t user_count;
    struct draft_group *groups;
    size_t group_count;
    struct structure structure; /* empty without a database */
    struct draft_step {
        char *statements;
        uint32_t origin; /* of the set that it creates, if it does; a step creates one at most */
    } * steps;
    size_t step_count;
    uint32_t last_origin; /* the highest that has been given to a set */
};

/*
 * Replaces the draft with what the server has now, for `database` unless that is empty. After a
 * failure, the draft has what could be fetched.
 */
bool draft_load(struct draft *draft, struct client_session *client_session, const char *database,
                bool turboimage, struct error *error);
/* Frees everything, and leaves the draft empty. */
void draft_free(struct draft *draft);
/* Returns the name of the database, or "". */
const char *draft_get_database(const struct draft *draft);

/* Adds a user at the end of the list. It fails if the name is taken or cannot be one. */
bool draft_add_user(struct draft *draft, const char *name, struct error *error);
/* Adds a group, as draft_add_user adds a user. */
bool draft_add_group(struct draft *draft, const char *name, struct error *error);
/* Returns the bits of enum draft_membership for the user at that position. */
uint32_t draft_get_membership(const struct draft_group *group, size_t user);
/* Puts the user into the group, or takes the user out of it. */
void draft_switch_membership(struct draft_group *group, size_t user);

/* Returns the privileges that the group would have on a set if the script granted nothing. */
uint32_t draft_get_old_rights(const struct draft *draft, const struct draft_group *group,
                              uint32_t set);
/* Returns the privileges that the group is to have on a set. */
uint32_t draft_get_rights(const struct draft *draft, const struct draft_group *group, uint32_t set);
/* Grants or revokes one privilege on a set, with what that implies. */
void draft_change_rights(const struct draft *draft, struct draft_group *group, uint32_t set,
                         enum privilege privilege, bool grants);

/* Adds a step of whole lines that change the structure, unless one of them is refused. */
bool draft_add_step(struct draft *draft, const char *statements, struct error *error);
/* Takes back the last step, which must exist. */
void draft_undo_step(struct draft *draft);

#endif
