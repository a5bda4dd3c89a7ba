/*
 * The users, databases and groups that the server lets a user know of, and the structure of one
 * database. It is a snapshot, and owns everything that it points to.
 */
#ifndef CTL_DBUTIL_CATALOG_H
#define CTL_DBUTIL_CATALOG_H

#include "access.pb-c.h"
#include "ctl/shared/admin.h"

/* A zeroed catalog is empty. */
struct catalog {
    struct arena arena;
    Access__Catalog lists;          /* The groups are the database's; databases go by name. */
    struct admin_database database; /* has no client session, and no name if none was fetched */
};

/*
 * Replaces the catalog, and describes `database` unless that is empty. After a failure, the catalog
 * has what could be fetched.
 */
bool catalog_fetch(struct catalog *catalog, struct client_session *client_session,
                   const char *database, struct error *error);
/* Returns true if there is a database, and the user may see all its sets, and so all its items. */
bool catalog_shows_structure(const struct catalog *catalog);
/* Frees everything, and leaves the catalog empty. */
void catalog_free(struct catalog *catalog);

#endif
