\echo Use "CREATE EXTENSION eloq_fdw" to load this file. \quit

CREATE FUNCTION eloq_fdw_handler() RETURNS fdw_handler
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE FUNCTION eloq_fdw_validator(text[], oid) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

CREATE FOREIGN DATA WRAPPER eloq_fdw HANDLER eloq_fdw_handler VALIDATOR eloq_fdw_validator;
