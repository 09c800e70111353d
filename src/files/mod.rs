pub(crate) mod zone;
