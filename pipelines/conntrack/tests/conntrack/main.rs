//! The tracker by itself: packets in, states and translated packets out.

mod fragments;
mod helpers;
mod limits;
mod model;
mod nat;
mod rig;
mod saved;
mod states;
mod workers;
