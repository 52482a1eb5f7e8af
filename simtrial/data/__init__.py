"""The record of a trial, the coding of covariates, and the reader of users' files."""
