-- The tables that bcde193 makes on PostgreSQL, by pg_dump.
CREATE TABLE public.rismask_documents (
    job_id text NOT NULL,
    name text NOT NULL,
    content bytea NOT NULL
);
CREATE TABLE public.rismask_format (
    version integer NOT NULL
);
CREATE TABLE public.rismask_jobs (
    number bigint NOT NULL,
    id text NOT NULL,
    owner text NOT NULL,
    idempotency_key text,
    request_digest text NOT NULL,
    method text NOT NULL,
    source text NOT NULL,
    num_columns integer NOT NULL,
    status text NOT NULL,
    progress double precision NOT NULL,
    created_at double precision NOT NULL,
    started_at double precision,
    updated_at double precision NOT NULL,
    finished_at double precision,
    leg integer NOT NULL,
    claim text,
    attempts integer NOT NULL,
    round integer,
    next_masks json,
    reading_digest text,
    warnings json NOT NULL,
    result json,
    error text
);
CREATE SEQUENCE public.rismask_jobs_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.rismask_jobs_number_seq OWNED BY public.rismask_jobs.number;
CREATE TABLE public.rismask_workers (
    id text NOT NULL,
    alive_until double precision NOT NULL
);
ALTER TABLE ONLY public.rismask_jobs ALTER COLUMN number SET DEFAULT nextval('public.rismask_jobs_number_seq'::regclass);
ALTER TABLE ONLY public.rismask_documents
    ADD CONSTRAINT rismask_documents_pkey PRIMARY KEY (job_id, name);
ALTER TABLE ONLY public.rismask_jobs
    ADD CONSTRAINT rismask_jobs_id_key UNIQUE (id);
ALTER TABLE ONLY public.rismask_jobs
    ADD CONSTRAINT rismask_jobs_owner_idempotency_key_key UNIQUE (owner, idempotency_key);
ALTER TABLE ONLY public.rismask_jobs
    ADD CONSTRAINT rismask_jobs_pkey PRIMARY KEY (number);
ALTER TABLE ONLY public.rismask_workers
    ADD CONSTRAINT rismask_workers_pkey PRIMARY KEY (id);
CREATE INDEX rismask_jobs_by_end ON public.rismask_jobs USING btree (finished_at);
CREATE INDEX rismask_jobs_by_owner ON public.rismask_jobs USING btree (owner, number);
CREATE INDEX rismask_jobs_by_status ON public.rismask_jobs USING btree (status, owner);
ALTER TABLE ONLY public.rismask_documents
    ADD CONSTRAINT rismask_documents_job_id_fkey FOREIGN KEY (job_id) REFERENCES public.rismask_jobs(id) ON DELETE CASCADE;
