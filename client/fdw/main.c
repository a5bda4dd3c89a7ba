/*
 * eloq_fdw: a foreign data wrapper through which PostgreSQL reads data sets. This file has the
 * functions that PostgreSQL calls by name. docs/internals/sql.md explains the design.
 */
#include <postgres.h>

#include <access/reloptions.h>
#include <catalog/pg_attribute.h>
#include <catalog/pg_foreign_server.h>
#include <catalog/pg_foreign_table.h>
#include <catalog/pg_user_mapping.h>

#include "client/fdw/import.h"
#include "client/fdw/options.h"
#include "client/fdw/planning.h"
#include "client/fdw/sampling.h"
#include "client/fdw/scan.h"
#include "client/fdw/source.h"

PG_MODULE_MAGIC;

PG_FUNCTION_INFO_V1(eloq_fdw_handler);
PG_FUNCTION_INFO_V1(eloq_fdw_validator);

/* PostgreSQL calls this once, when it loads the module, under a name that C reserves. */
void eloq_fdw_start(void) __asm__("_PG_init");

void eloq_fdw_start(void)
{
    source_install_callbacks();
    planning_install_hook();
}

/* There are no callbacks for writing, so PostgreSQL itself refuses every change. */
Datum eloq_fdw_handler(PG_FUNCTION_ARGS pg_attribute_unused())
{
    FdwRoutine *routine = makeNode(FdwRoutine);
    planning_add_callbacks(routine);
    scan_add_callbacks(routine);
    sampling_add_callbacks(routine);
    import_add_callbacks(routine);
    PG_RETURN_POINTER(routine);
}

static enum option_place eloq_fdw_find_place(Oid catalog)
{
    switch (catalog) {
    case ForeignServerRelationId:
        return OPTION_OF_SERVER;
    case UserMappingRelationId:
        return OPTION_OF_MAPPING;
    case ForeignTableRelationId:
        return OPTION_OF_TABLE;
    case AttributeRelationId:
        return OPTION_OF_COLUMN;
    default:
        return OPTION_OF_WRAPPER;
    }
}

Datum eloq_fdw_validator(PG_FUNCTION_ARGS)
{
    options_check(untransformRelOptions(PG_GETARG_DATUM(0)), eloq_fdw_find_place(PG_GETARG_OID(1)));
    PG_RETURN_VOID();
}
