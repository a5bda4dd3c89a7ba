#include "ctl/dbutil/dialogs/draft.h"

#include <stdio.h>
#include <strings.h>

#include "common/base/assert.h"
#include "common/base/map.h"
#include "common/base/memory.h"
#include "ctl/dbutil/changes.h"

static struct draft_holder draft_make_holder(const char *name, uint32_t privileges, bool is_new)
{
    struct draft_holder holder = {
        .privileges = privileges, .old_privileges = privileges, .is_new = is_new};
    snprintf(holder.name, sizeof holder.name, "%s", name);
    return holder;
}

/* Returns the group's byte for a user. */
static uint8_t *draft_find_membership(struct draft_group *group, size_t user)
{
    while (group->members.size <= user) {
        *buffer_extend(&group->members, 1) = 0;
    }
    return &group->members.data[user];
}

static void draft_take_holders(struct draft *draft)
{
    const Access__Catalog *lists = &draft->catalog.lists;
    struct map positions = {0}; /* from a user's id to the position plus 1 */
    for (size_t i = 0; i < lists->n_users; i++) {
        const Access__User *user = lists->users[i];
        MEMORY_APPEND(draft->users, draft->user_count)->holder =
            draft_make_holder(user->name, user->privileges, false);
        map_put(&positions, user->id)->number = i + 1;
    }
    for (size_t i = 0; i < lists->n_groups; i++) {
        const Access__Group *stored = lists->groups[i];
        struct draft_group *group = MEMORY_APPEND(draft->groups, draft->group_count);
        group->holder = draft_make_holder(stored->name, stored->privileges, false);
        group->old_sets = message_get_bytes(stored->sets);
        for (size_t k = 0; k < stored->n_members; k++) {
            uint64_t position = map_get_number(&positions, stored->members[k]);
            if (position != 0) {
                *draft_find_membership(group, position - 1) = DRAFT_IS_MEMBER | DRAFT_WAS_MEMBER;
            }
        }
    }
    map_free(&positions);
}

bool draft_load(struct draft *draft, struct client_session *client_session, const char *database,
                bool turboimage, struct error *error)
{
    draft_free(draft);
    bool ok = catalog_fetch(&draft->catalog, client_session, database, error);
    draft_take_holders(draft);
    if (draft_get_database(draft)[0] != '\0') {
        structure_start(&draft->structure, &draft->catalog.database.schema, turboimage);
        draft->last_origin = draft->structure.schema.set_count;
    }
    return ok;
}

void draft_free(struct draft *draft)
{
    for (size_t i = 0; i < draft->user_count; i++) {
        free(draft->users[i].password);
    }
    for (size_t i = 0; i < draft->group_count; i++) {
        buffer_free(&draft->groups[i].members);
        free(draft->groups[i].rights);
    }
    for (size_t i = 0; i < draft->step_count; i++) {
        free(draft->steps[i].statements);
    }
    free(draft->users);
    free(draft->groups);
    free(draft->steps);
    structure_free(&draft->structure);
    catalog_free(&draft->catalog);
    *draft = (struct draft){0};
}

const char *draft_get_database(const struct draft *draft)
{
    return draft->catalog.database.name.database;
}

/* The server checks a name too, but by then its form is closed. */
static bool draft_check_name(const char *name, struct error *error)
{
    size_t length = strlen(name);
    if (length == 0 || length > ACCESS_NAME_MAX_BYTES || name[0] == ' ' ||
        name[length - 1] == ' ' || strncmp(name, "file:", strlen("file:")) == 0) {
        return error_set(
            error, "a name has 1 to %d bytes, no blank at either end, and no \"file:\" in front",
            ACCESS_NAME_MAX_BYTES);
    }
    return true;
}

static bool draft_check_other(const struct draft_holder *other, const char *name,
                              struct error *error)
{
    if (strcasecmp(other->name, name) != 0) {
        return true;
    }
    if (other->is_dropped) {
        return error_set(error, "\"%s\" is to be dropped; keep it, or run the script first", name);
    }
    return error_set(error, "\"%s\" exists already", other->name);
}

bool draft_add_user(struct draft *draft, const char *name, struct error *error)
{
    bool ok = draft_check_name(name, error);
    for (size_t i = 0; ok && i < draft->user_count; i++) {
        ok = draft_check_other(&draft->users[i].holder, name, error);
    }
    if (ok) {
        MEMORY_APPEND(draft->users, draft->user_count)->holder = draft_make_holder(name, 0, true);
    }
    return ok;
}

bool draft_add_group(struct draft *draft, const char *name, struct error *error)
{
    bool ok = draft_check_name(name, error);
    for (size_t i = 0; ok && i < draft->group_count; i++) {
        ok = draft_check_other(&draft->groups[i].holder, name, error);
    }
    if (ok) {
        MEMORY_APPEND(draft->groups, draft->group_count)->holder = draft_make_holder(name, 0, true);
    }
    return ok;
}

uint32_t draft_get_membership(const struct draft_group *group, size_t user)
{
    return user < group->members.size ? group->members.data[user] : 0;
}

void draft_switch_membership(struct draft_group *group, size_t user)
{
    *draft_find_membership(group, user) ^= DRAFT_IS_MEMBER;
}

static uint32_t draft_get_stored_rights(const struct draft_group *group, uint32_t old_set)
{
    uint32_t privileges = old_set < group->old_sets.size ? group->old_sets.data[old_set] : 0;
    return (privileges & PRIVILEGE_WRITE) ? privileges | PRIVILEGE_READ : privileges;
}

uint32_t draft_get_old_rights(const struct draft *draft, const struct draft_group *group,
                              uint32_t set)
{
    uint32_t old_count = draft->catalog.database.schema.set_count;
    uint32_t origin = draft->structure.set_origins[set];
    if (origin <= old_count) {
        return draft_get_stored_rights(group, origin - 1);
    }
    /* On a new set, the server gives an existing group what that has on all the old ones. */
    uint32_t shared = group->holder.is_new ? 0 : PRIVILEGES_OF_SETS;
    for (uint32_t i = 0; i < old_count; i++) {
        shared &= draft_get_stored_rights(group, i);
    }
    return shared;
}

static struct draft_right *draft_find_right(const struct draft_group *group, uint32_t origin)
{
    for (size_t i = 0; i < group->right_count; i++) {
        if (group->rights[i].origin == origin) {
            return &group->rights[i];
        }
    }
    return NULL;
}

uint32_t draft_get_rights(const struct draft *draft, const struct draft_group *group, uint32_t set)
{
    const struct draft_right *right = draft_find_right(group, draft->structure.set_origins[set]);
    if (right) {
        return right->privileges;
    }
    return draft_get_old_rights(draft, group, set);
}

void draft_change_rights(const struct draft *draft, struct draft_group *group, uint32_t set,
                         enum privilege privilege, bool grants)
{
    uint32_t privileges = draft_get_rights(draft, group, set);
    if (grants) {
        privileges |= privilege | (privilege == PRIVILEGE_WRITE ? PRIVILEGE_READ : 0);
    } else {
        privileges &= ~(uint32_t)(privilege | (privilege == PRIVILEGE_READ ? PRIVILEGE_WRITE : 0));
    }
    uint32_t origin = draft->structure.set_origins[set];
    struct draft_right *right = draft_find_right(group, origin);
    if (!right) {
        right = MEMORY_APPEND(group->rights, group->right_count);
    }
    *right = (struct draft_right){origin, privileges};
}

static bool draft_apply_step(struct structure *structure, const struct draft_step *step,
                             struct error *error)
{
    struct arena arena = {0};
    struct tokens tokens;
    bool ok = true;
    tokens_start(&tokens, step->statements, 1, &arena);
    while (ok && tokens.kind != TOKEN_END) {
        CHECK(changes_are_next(&tokens)); /* The dialogs quote or check all that was typed. */
        ok = changes_read(&tokens, structure, &(uint32_t){0});
    }
    *error = tokens.error;
    arena_free(&arena);
    for (uint32_t i = 0; i < structure->schema.set_count; i++) {
        if (structure->set_origins[i] == 0) {
            structure->set_origins[i] = step->origin;
        }
    }
    return ok;
}

void draft_undo_step(struct draft *draft)
{
    CHECK(draft->step_count > 0);
    free(draft->steps[--draft->step_count].statements);
    bool turboimage = draft->structure.turboimage;
    structure_free(&draft->structure);
    structure_start(&draft->structure, &draft->catalog.database.schema, turboimage);
    for (size_t i = 0; i < draft->step_count; i++) {
        struct error error;
        bool is_repeated = draft_apply_step(&draft->structure, &draft->steps[i], &error);
        CHECK(is_repeated);
    }
}

bool draft_add_step(struct draft *draft, const char *statements, struct error *error)
{
    draft->steps = memory_resize(draft->steps, draft->step_count + 1, sizeof *draft->steps);
    struct draft_step *step = &draft->steps[draft->step_count++];
    *step = (struct draft_step){memory_format_text("%s", statements), ++draft->last_origin};
    if (!draft_apply_step(&draft->structure, step, error)) {
        draft_undo_step(draft);
        return false;
    }
    return true;
}
