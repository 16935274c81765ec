//! Large buffers that are quick to touch for the first time.

/// Zeros, backed by huge pages where Linux offers them on request.
///
/// Filling a fresh buffer faults once for each page, which costs a long simulation a quarter of its
/// time with pages of 4 KiB.
pub(crate) fn large_zeros(length: usize) -> Vec<f64> {
    #[cfg_attr(not(target_os = "linux"), expect(unused_mut))]
    let mut zeros = vec![0.0; length];
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut zeros);
        let skipped = bytes.as_ptr().align_offset(HUGE_PAGE).min(bytes.len());
        let whole = (bytes.len() - skipped) / HUGE_PAGE * HUGE_PAGE;
        if whole > 0 {
            // SAFETY: the range is page-aligned and inside the buffer, and this advice changes no
            // contents. If the kernel declines it, the pages are just small.
            unsafe { libc::madvise(bytes[skipped..].as_mut_ptr().cast(), whole, libc::MADV_HUGEPAGE) };
        }
    }
    zeros
}
