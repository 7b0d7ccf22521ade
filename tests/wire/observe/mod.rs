mod logs;
mod metrics;
mod traces;
