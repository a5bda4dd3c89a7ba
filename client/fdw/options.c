#include "client/fdw/options.h"

#include <catalog/pg_authid.h>
#include <commands/defrem.h>
#include <lib/stringinfo.h>
#include <miscadmin.h>
#include <utils/acl.h>
#include <utils/builtins.h>

#include "client/fdw/codeset.h"
#include "common/base/assert.h"
#include "common/base/text.h"
#include "common/rpc/member_list.h"

enum {
    SCALE_MAX = 1000, /* that of PostgreSQL's numeric */
    TIMEOUT_MAX_SECONDS = 86400,
    OPTION_OF_DATA = OPTION_OF_SERVER | OPTION_OF_TABLE | OPTION_OF_COLUMN | OPTION_OF_IMPORT,
};

static _Noreturn void options_refuse(const DefElem *option, const char *rule)
{
    ereport(ERROR, errcode(ERRCODE_FDW_INVALID_ATTRIBUTE_VALUE),
            errmsg("invalid value for option \"%s\": %s", option->defname, rule));
}

static void options_check_servers(DefElem *option)
{
    struct error error;
    if (!member_list_init(palloc(sizeof(struct member_list)), defGetString(option), &error)) {
        options_refuse(option, error.text);
    }
}

static void options_check_file(DefElem *option)
{
    if (!has_privs_of_role(GetUserId(), ROLE_PG_READ_SERVER_FILES)) {
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied for a server with the option \"%s\"", option->defname),
                errdetail("It names a file, which takes the role pg_read_server_files."));
    }
}

static void options_check_flag(DefElem *option)
{
    defGetBoolean(option);
}

static void options_check_password_rule(DefElem *option)
{
    if (!defGetBoolean(option) && !superuser()) {
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("only a superuser may set or keep password_required 'false'"));
    }
}

static void options_check_logon(DefElem *option)
{
    _Static_assert(ACCESS_NAME_MAX_BYTES == ACCESS_PASSWORD_MAX_BYTES, "one limit for both");
    if (strlen(defGetString(option)) > ACCESS_NAME_MAX_BYTES) {
        options_refuse(option, psprintf("it may have at most %d bytes", ACCESS_NAME_MAX_BYTES));
    }
}

static void options_check_number(DefElem *option, uint32_t minimum, uint32_t maximum)
{
    uint64_t number = 0;
    if (!text_parse_number(defGetString(option), maximum, &number) || number < minimum) {
        options_refuse(option, psprintf("it must be a number from %u to %u", minimum, maximum));
    }
}

static void options_check_timeout(DefElem *option)
{
    options_check_number(option, 1, TIMEOUT_MAX_SECONDS);
}

static void options_check_scale(DefElem *option)
{
    options_check_number(option, 0, SCALE_MAX);
}

static void options_check_charset(DefElem *option)
{
    codeset_load(defGetString(option));
}

static void options_check_invalid(DefElem *option)
{
    const char *value = defGetString(option);
    if (pg_strcasecmp(value, "error") != 0 && pg_strcasecmp(value, "null") != 0) {
        options_refuse(option, "it must be 'error' or 'null'");
    }
}

static void options_check_name(DefElem *option)
{
    size_t length = strlen(defGetString(option));
    if (length == 0 || length >= NAMEDATALEN) {
        options_refuse(option, psprintf("it must have from 1 to %d bytes", NAMEDATALEN - 1));
    }
}

static const struct option_rule {
    const char *name;
    int places;                     /* a sum of enum option_place */
    void (*check)(DefElem *option); /* NULL if any text will do */
    bool is_required;
} option_rules[] = {
    {"servers", OPTION_OF_SERVER, options_check_servers, true},
    {"authority", OPTION_OF_SERVER, options_check_file, false},
    {"certificate", OPTION_OF_SERVER, options_check_file, false},
    {"key", OPTION_OF_SERVER, options_check_file, false},
    {"follower", OPTION_OF_SERVER, options_check_flag, false},
    {"snapshot", OPTION_OF_SERVER, options_check_flag, false},
    {"timeout", OPTION_OF_SERVER, options_check_timeout, false},
    {"user", OPTION_OF_MAPPING, options_check_logon, false},
    {"password", OPTION_OF_MAPPING, options_check_logon, false},
    {"password_required", OPTION_OF_MAPPING, options_check_password_rule, false},
    {"database", OPTION_OF_TABLE, NULL, true},
    {"set", OPTION_OF_TABLE, NULL, false},
    {"layout", OPTION_OF_TABLE, NULL, false},
    {"item", OPTION_OF_COLUMN, NULL, false},
    {"scale", OPTION_OF_COLUMN, options_check_scale, false},
    {"record_number", OPTION_OF_COLUMN, options_check_flag, false},
    {"record_column", OPTION_OF_IMPORT, options_check_name, false},
    {"charset", OPTION_OF_DATA, options_check_charset, false},
    {"invalid", OPTION_OF_DATA, options_check_invalid, false},
};

static const struct option_rule *options_find_rule(const char *name, enum option_place place)
{
    StringInfoData known;
    initStringInfo(&known);
    for (size_t i = 0; i < COUNT_OF(option_rules); i++) {
        const struct option_rule *rule = &option_rules[i];
        if (!(rule->places & (int)place)) {
            continue;
        }
        if (strcmp(rule->name, name) == 0) {
            return rule;
        }
        appendStringInfo(&known, "%s%s", known.len > 0 ? ", " : "", rule->name);
    }
    ereport(ERROR, errcode(ERRCODE_FDW_INVALID_OPTION_NAME), errmsg("invalid option \"%s\"", name),
            errhint("The options here are: %s.", known.len > 0 ? known.data : "none"));
}

static DefElem *options_find(List *options, const char *name)
{
    for (int i = 0; i < list_length(options); i++) {
        DefElem *option = list_nth(options, i);
        if (strcmp(option->defname, name) == 0) {
            return option;
        }
    }
    return NULL;
}

void options_check(List *options, enum option_place place)
{
    for (int i = 0; i < list_length(options); i++) {
        DefElem *option = list_nth(options, i);
        const struct option_rule *rule = options_find_rule(option->defname, place);
        if (rule->check) {
            rule->check(option);
        }
    }
    for (size_t i = 0; i < COUNT_OF(option_rules); i++) {
        const struct option_rule *rule = &option_rules[i];
        if (rule->is_required && (rule->places & (int)place) &&
            !options_find(options, rule->name)) {
            ereport(ERROR, errcode(ERRCODE_FDW_OPTION_NAME_NOT_FOUND),
                    errmsg("the option \"%s\" is required", rule->name));
        }
    }
    /* Otherwise the connection would be in plain text, against the evident intention. */
    if ((options_find(options, "certificate") || options_find(options, "key")) &&
        !options_find(options, "authority")) {
        ereport(ERROR, errcode(ERRCODE_FDW_OPTION_NAME_NOT_FOUND),
                errmsg("a certificate or a key needs the option \"authority\" too"));
    }
}

const char *options_get_text(List *options, const char *name, const char *fallback)
{
    DefElem *option = options_find(options, name);
    if (!option) {
        return fallback;
    }
    return defGetString(option);
}

bool options_get_flag(List *options, const char *name, bool fallback)
{
    DefElem *option = options_find(options, name);
    if (!option) {
        return fallback;
    }
    return defGetBoolean(option);
}

int32 options_get_number(List *options, const char *name, int32 fallback)
{
    DefElem *option = options_find(options, name);
    if (!option) {
        return fallback;
    }
    return pg_strtoint32(defGetString(option));
}
