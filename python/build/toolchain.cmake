# NetCDF asks for a C++ compiler and compiles no C++, so the C compiler stands in.
if(DEFINED ENV{CC})
    set(CMAKE_CXX_COMPILER $ENV{CC})
else()
    set(CMAKE_CXX_COMPILER cc)
endif()
set(CMAKE_CXX_COMPILER_ID_RUN TRUE)
set(CMAKE_CXX_COMPILER_FORCED TRUE)

# Follow cargo's profile, and leave out the symbols, which the wheel would not keep.
foreach(type DEBUG RELWITHDEBINFO RELEASE)
    set(CMAKE_C_FLAGS_${type} "-O$ENV{OPT_LEVEL} -DNDEBUG" CACHE STRING "")
endforeach()

# NetCDF links the compressors that it finds, and another machine may lack them.
foreach(package Blosc Bz2 Szip Zstd CURL LibXml2)
    set(CMAKE_DISABLE_FIND_PACKAGE_${package} TRUE)
endforeach()
