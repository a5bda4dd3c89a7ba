#include "storage/image/apply/admin_script.h"

#include "storage/image/apply/restructure.h"
#include "storage/image/state/state.h"
#include "storage/image/types/groups.h"
#include "storage/image/types/users.h"

/* Gives one database what the script has left it with. It returns false if that is malformed. */
static bool admin_script_apply_revision(const struct apply_context *context,
                                        const Record__Revision *revision)
{
    struct database *database = map_get_pointer(&context->state->databases, revision->database);
    if (database && revision->n_kept > 0) {
        database = restructure_apply_swap(context->state, context->session->id, database, revision);
    }
    if (!database ||
        !groups_decode(&database->groups, revision->groups, revision->n_groups, NULL)) {
        return false;
    }
    property_take_list(database->properties, revision->properties, revision->n_properties);
    database->changed = true;
    return true;
}

void admin_script_apply(const struct apply_context *context, const Record__Record *record)
{
    struct image_state *state = context->state;
    bool valid = record->users && users_apply_changes(&state->users, record->users);
    for (size_t i = 0; valid && i < record->n_revisions; i++) {
        valid = admin_script_apply_revision(context, record->revisions[i]);
    }
    state_require(state, valid, "a record of users or groups is malformed");
    state->rights_lsn = record->serial;
    state->users_changed = true;
    set_leases_wait_until(&state->leases, state->leases.last_end_us);
}
